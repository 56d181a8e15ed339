"""The inputs of the models: what each is shown, and the named features made from that."""
