"""The engine, which fills a Replicates from data, a design and a statistic."""
