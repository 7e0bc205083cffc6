"""Ways to contract the layers: cotengra networks, the tuned sweep and transfer powers."""
