"""Nguyen, Ausín and Galeano's (2017) one-factor copulas, whose factor and mixing are sampled."""
