import os

_V = dict(kv.split("=") for kv in os.environ.get("TUNE", "").split(",") if kv)
_V = {k: float(v) for k, v in _V.items()}


def T(name, default):
    return _V.get(name, default)
