"""The things that all layers share: names for arrays, the box, plain state, wording, encodings, and safe writing."""
