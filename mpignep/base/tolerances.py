"""How much round-off to expect of a number, as a share of the terms that it came from."""

import sys

#: Of one addition, however well its terms seem to cancel.
EPSILON = sys.float_info.epsilon
#: Of a short calculation, such as a projection or one row of a product.
ROUND_OFF = 1e-14
#: Of a long calculation, such as a user's function or a whole run.
LONG_ROUND_OFF = 1e-12
#: Of an iterative method's answer, such as an eigenvalue or a certificate.
SOLVED_ROUND_OFF = 1e-10
#: Of the numbers that a user states, which another program or processor may have worked out.
DATA_ROUND_OFF = 1e-9
#: Of a change in a user's gradient, which may itself be a finite difference.
DIFFERENCE_ROUND_OFF = 1e-7
#: An error below this share of its terms may be all that a method can reach.
ATTAINABLE = 1e-11
