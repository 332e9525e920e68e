"""Plants, disturbances, references and the in-process loop."""
