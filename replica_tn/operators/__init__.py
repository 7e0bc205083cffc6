"""The boundary layer: the operators whose averages are asked for."""
