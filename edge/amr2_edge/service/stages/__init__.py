"""The stages of a period. Each takes a value and gives one; ``service.pipeline`` lists them."""
