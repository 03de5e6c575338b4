"""What windows and zones share: they put one question to many parts of the data.

``rivals`` builds the estimator at each order of filter, ``pilot`` chooses among them, and
``question`` blanks the parts that have too little data and adds the ``means`` over the directions.
"""
