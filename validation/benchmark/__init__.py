"""epaowf beside a genetic algorithm on public networks. Run `python -m validation.benchmark --help`."""
