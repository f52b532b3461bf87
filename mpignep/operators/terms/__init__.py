"""The local terms g_i. Each file has one kind: what a user states, its checks and its prox."""
