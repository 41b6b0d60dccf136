"""The façade: the classes that users hold. Each checks its input, calls the core, and warns."""
