from model.conftest import load, value_at

__all__ = ["load", "value_at"]
