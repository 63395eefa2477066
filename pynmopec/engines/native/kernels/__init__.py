"""The compiled parts of the native engine. Any change in this folder recompiles all of them."""
