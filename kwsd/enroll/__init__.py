"""From takes or spelling to models with thresholds."""
