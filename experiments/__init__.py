"""Four published papers, reproduced with study files and the public API of sweep_engine alone."""
