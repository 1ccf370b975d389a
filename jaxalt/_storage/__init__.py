"""The stored formats, and the plain description of models and plans that they share."""
