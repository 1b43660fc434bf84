"""The causal policy, its margins, and the recheck that makes it a certificate."""
