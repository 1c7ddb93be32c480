"""Fitting hidden regimes: bins, chains by expectation-maximization (EM), and a slow chain.

1. `bins`: each column is cut into bins of equal share, with more where its values lie far apart.
2. `growth`: EM fits a chain to three quarters of the trace. Each state is then split in two
   (`splitting`), for as long as that makes the other quarter more likely and the file stays small.
3. After more rounds of EM on the whole trace, one sequence of states is drawn along it.
4. `levels`: blocks of rows are sorted into slow levels, mainly by how busy they are. The slow
   chain's state is the slow level and up to three running means, which give it a long memory.
5. `weights`: the model holds how often each step and each bin occurs in that sequence.

`kind` proposes which columns share a chain (`chains`), and how long a block is.
"""
