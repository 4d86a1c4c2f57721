"""R0 of a periodic model, after Bacaër and Guernaoui (2006) and Wang and Zhao (2008).

Near the periodic disease-free solution the infected follow w' = (F(t) - V(t)) w. R0 is the number that F must
be divided by for w to neither grow nor die out over a period. Events act on that solution, and on w.
"""
