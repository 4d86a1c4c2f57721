"""The Model, its file, and the built-in catalogue."""

from sweep_engine.model.loading import ModelSource, list_models, load_model
from sweep_engine.model.model import Model

__all__ = ["Model", "ModelSource", "list_models", "load_model"]
