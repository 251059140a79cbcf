"""The dependence of gamma frailties, estimated after the margins: equations (27) and (28)."""
