"""Every case that is not refused by name is fitted, answers, and keeps its answers."""

import copy
import io
import pickle
import re

import numpy as np

from tests.properties.answers import Refusal, attempt, differences, numbers
from tests.properties.changes import CHANGES, changed
from tests.properties.laws import broken_laws
from tests.properties.mode import LONG, over_cases, questions_for
from tests.properties.questions import ask
from tests.properties.studies import draw, fitted


@over_cases()
def test_case(case, seed):
    study = draw(case, seed)
    model = fitted(study)
    # Before any question, so that the copies have no results to remember.
    stored = pickle.dumps(model)
    questions = questions_for(model, case, seed)
    answers = ask(model, study, questions)
    faults = [x for name in answers if (x := fault_in(name, questions[name], answers[name], case))]
    faults += broken_laws(answers)
    questions = {name: each for name, each in questions.items() if not each.once}
    chosen = np.random.default_rng(seed).random(len(CHANGES)) < 2 / 3
    for mask in [chosen, ~chosen] if LONG else [chosen]:
        changes = [change for change, taken in zip(CHANGES, mask, strict=True) if taken]
        if together := faults_of_changes(study, questions, answers, changes, seed):
            alone = (faults_of_changes(study, questions, answers, [x], seed) for x in changes)
            faults += next(filter(None, alone), together)
    if LONG or seed % 2:
        found = ask(copy.deepcopy(pickle.loads(stored)), study, questions)
        faults += [f"In a copy of a pickle, {each}" for each in differences(found, answers)]
    if LONG or not seed % 2:
        faults += faults_without_data(pickle.loads(stored), study, questions, answers)
    assert not faults, "\n\n".join(faults)


def fault_in(name, question, answer, case):
    if isinstance(answer, Refusal):
        return None if case.is_among(question.refused) else f"{name} is refused: {answer}"
    if name == "converged_" and not answer:
        return "The fit did not converge."
    if not case.is_among(question.gaps) and np.isnan(numbers(answer)).any():
        return f"{name} has a NaN:\n{answer}"
    return None


def faults_of_changes(study, questions, answers, changes, seed):
    other, applied = changed(study, changes, seed)
    if not applied:
        return []
    kept = {name: x for name, x in questions.items() if set(applied).isdisjoint(x.moves.split())}
    found = ask(fitted(other), other, kept)
    return [f"After {applied}, {each}" for each in differences(found, answers)]


def faults_without_data(model, study, questions, answers):
    assert attempt(model.remove_data) is model
    found = ask(pickle.loads(pickle.dumps(model)), study, questions)
    # The summary and the curves must remain. The rest may be refused, with the cause.
    lost = [
        name
        for name, answer in found.items()
        if isinstance(answer, Refusal) and "remove_data" in answer
        if not re.match(r"(fitters_ )?(\w*summary|predict_(?!\w+_interval))", name)
    ]
    faults = differences({name: found[name] for name in found if name not in lost}, answers)
    faults += [f"an array of shape {each.shape} remains" for each in by_row(model, len(study.df))]
    return [f"After remove_data, {each}" for each in faults]


def by_row(model, n_rows):
    """Return the stored arrays that have an entry for each row. The baseline's times rise."""
    arrays = []

    class Finder(pickle.Pickler):
        def persistent_id(self, value):
            # A square one is the user's own kinship, which may have that size by chance.
            if isinstance(value, np.ndarray) and value.shape.count(n_rows) == 1:
                arrays.append(value)

    Finder(io.BytesIO()).dump(model)
    return [each for each in arrays if each.ndim > 1 or (each[1:] < each[:-1]).sum() > 1]
