"""Published clustered survival data, as distributed with R's ``survival`` and ``coxme`` packages.

Those packages, by Terry Therneau, are licensed under version 2 of the LGPL; ``survival`` also under
any later one. The data belong to the studies credited below; please cite those when you use them.
"""

from importlib.resources import files

import pandas as pd

__all__ = ["load_cgd", "load_eortc", "load_kidney", "load_rats", "load_retinopathy", "load_veteran"]


def _load(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def load_rats() -> pd.DataFrame:
    """Load the times to a tumour in 100 litters of three rats, one of which was given a drug.

    Zhang and Chan analyse the 50 female litters: ``load_rats().query("sex == 'f'")``.

    Returns
    -------
    DataFrame
        300 rows, with the columns:

        - ``litter``: the litter, 1 to 100.
        - ``rx``: 1 for the drug, 0 for control.
        - ``time``: the time to a tumour or to the end of follow-up.
        - ``status``: 1 for a tumour, 0 for censored.
        - ``sex``: ``"f"`` or ``"m"``.

    References
    ----------
    Mantel, Bohidar and Ciminera (1977). Cancer Research 37, 3863-3868.
    """
    return _load("rats")


def load_retinopathy() -> pd.DataFrame:
    """Load the times to loss of vision in both eyes of 197 patients with diabetic retinopathy.

    One eye of each patient was chosen at random for laser treatment.

    Returns
    -------
    DataFrame
        394 rows, with the columns:

        - ``id``: the patient.
        - ``laser``: ``"argon"`` or ``"xenon"``.
        - ``eye``: the patient's treated eye, ``"left"`` or ``"right"``; the same in both rows.
        - ``age``: the age in years at which diabetes was diagnosed.
        - ``type``: ``"juvenile"`` or ``"adult"`` diabetes.
        - ``trt``: 1 for the treated eye, 0 for the control.
        - ``futime``: months to loss of vision or to the end of follow-up.
        - ``status``: 1 for loss of vision, 0 for censored.
        - ``risk``: the eye's risk score, 6 to 12.

    References
    ----------
    Huster, Brookmeyer and Self (1989). Biometrics 45, 145-156.
    """
    return _load("retinopathy")


def load_kidney() -> pd.DataFrame:
    """Load two times to infection at the catheter for each of 38 patients on dialysis.

    Returns
    -------
    DataFrame
        76 rows, with the columns:

        - ``id``: the patient.
        - ``time``: the time from inserting the catheter to infection or to its removal.
        - ``status``: 1 for infection, 0 for removal for another reason.
        - ``age``: in years.
        - ``sex``: 1 for male, 2 for female.
        - ``disease``: ``"GN"``, ``"AN"``, ``"PKD"`` or ``"Other"``.

    References
    ----------
    McGilchrist and Aisbett (1991). Biometrics 47, 461-466.
    """
    return _load("kidney")


def load_cgd() -> pd.DataFrame:
    """Load the gap times between infections in 128 patients with chronic granulomatous disease.

    The trial compared gamma interferon with placebo, and recorded serious infections.

    Returns
    -------
    DataFrame
        203 rows, with the columns:

        - ``id``: the patient.
        - ``center``: the enrolling centre.
        - ``treat``: ``"rIFN-g"`` or ``"placebo"``.
        - ``sex``: ``"female"`` or ``"male"``.
        - ``age``: in years, at entry to the study.
        - ``inherit``: ``"X-linked"`` or ``"autosomal"``.
        - ``enum``: the number of the interval within the patient, from 1.
        - ``gap``: days since entry or the previous infection; the source's ``tstop - tstart``.
        - ``status``: 1 if the interval ends in an infection, 0 for censored.

    References
    ----------
    Fleming and Harrington (1991). Counting Processes and Survival Analysis, appendix D.2.
    """
    return _load("cgd")


def load_veteran() -> pd.DataFrame:
    """Load the survival of 137 men with lung cancer, in a trial of the Veterans' Administration.

    The effect of the performance score fades with time, so the data are a standard example of
    hazards that are not proportional. They have no clusters.

    Returns
    -------
    DataFrame
        137 rows, with the columns:

        - ``trt``: 1 for the standard chemotherapy, 2 for the test one.
        - ``celltype``: ``"adeno"``, ``"large"``, ``"smallcell"`` or ``"squamous"``.
        - ``time``: days to death or to the end of follow-up.
        - ``status``: 1 for a death, 0 for censored.
        - ``karno``: the Karnofsky performance score, where 100 is normal.
        - ``diagtime``: months from the diagnosis to randomisation.
        - ``age``: in years.
        - ``prior``: 10 after an earlier therapy, and 0 otherwise.

    References
    ----------
    Kalbfleisch and Prentice (1980). The Statistical Analysis of Failure Time Data.
    """
    return _load("veteran")


def load_eortc() -> pd.DataFrame:
    """Load a simulated trial with 2,323 patients in 37 centres.

    The centres and their sizes follow a trial of the European Organisation for Research and
    Treatment of Cancer. The outcomes describe no real patient or treatment.

    Returns
    -------
    DataFrame
        2,323 rows, with the columns:

        - ``days``: the time to death or to the end of follow-up; the source's ``y``.
        - ``event``: 1 for a death, 0 for censored; the source's ``uncens``.
        - ``centre``: the enrolling centre, 1 to 37; the source's ``center``.
        - ``trt``: the treatment arm, 0 or 1.

    References
    ----------
    Cortinas Abrahantes and Burzykowski (2002). Lecture Notes of the ICB Seminars, 15-20. As
    ``eortc`` in R's ``coxme``.
    """
    return _load("eortc")
