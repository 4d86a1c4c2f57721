"""What solvers and analyses take in place of a model's text, and the table of what each of them supports."""

from sweep_engine.system.system import System

__all__ = ["System"]
