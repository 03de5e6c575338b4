"""Print every figure of accuracy and write docs/validation.md: accuracy.py [TOPIC ...]."""

from reports import write_page

TOPICS = [
    "hurst",
    "departures",
    "maps",
    "anisotropy",
    "smoothness",
    "variogram",
    "fit",
    "scattered",
    "krige",
    "separable",
    "multiscale",
    "published",
]

if __name__ == "__main__":
    write_page("accuracy", TOPICS, "validation.md")
