"""ONNX inference, the shipped weights and the card that each model carries."""
