"""The edge: what people's files say becomes minutes and vehicles here, and goes back out."""
