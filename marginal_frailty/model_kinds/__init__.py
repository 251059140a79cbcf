"""The models that can be fitted. `estimation/model_kind.py` says what each must answer."""
