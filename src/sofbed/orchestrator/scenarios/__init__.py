"""An experiment, and what its settings come to in each repetition."""
