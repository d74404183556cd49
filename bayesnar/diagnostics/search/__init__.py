"""Choose a model's parts by how well it predicts later periods from earlier ones."""
