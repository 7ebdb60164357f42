"""The experiments of Singh and Kekatos. Run each as `python -m validation.paper.NAME`."""
