"""The intermediate representations: a `Graph` of operations, and an imperative `Program`."""
