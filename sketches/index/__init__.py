"""How closely a set of vertices is linked: neighbour filters over a store of exact edges."""
