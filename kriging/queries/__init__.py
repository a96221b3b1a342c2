"""Single queries with a bounded error, and the compact plus low-rank models that suit them.

Moore and Russell, "Fast Gaussian process posteriors with product trees".
"""
