"""From tensors in any gauge to isometries and Schmidt bases."""
