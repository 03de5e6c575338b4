"""Print every figure of accuracy and write docs/validation.md: accuracy.py [TOPIC ...]."""

from reports import write_page

TOPICS = ["hurst", "maps", "separable", "anisotropy", "smoothness", "multiscale", "published"]
PREFACE = """
# Validation

Monte Carlo figures on simulated data of known roughness, each with its standard error after ±.
`pip install ".[bench]" && python benchmarks/accuracy.py` writes this page, from fixed seeds.
"Must" is the bound that a release has to meet, and "goal" what it aims for.
"""

if __name__ == "__main__":
    write_page("accuracy", TOPICS, "validation.md", PREFACE)
