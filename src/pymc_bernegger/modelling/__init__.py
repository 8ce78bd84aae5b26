"""`Model` and `Fit`: from claims and a family to a posterior, its scores and its predictions."""
