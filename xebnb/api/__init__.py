"""The public functions, and the engine that ties planning and execution together for them."""
