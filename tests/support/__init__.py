"""The cases, oracles and fakes that tests share. The benchmarks import some of them too."""
