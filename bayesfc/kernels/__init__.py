"""Pure JAX array functions: no pandas, no input or output."""

from bayesfc.runtime import configure

configure()
