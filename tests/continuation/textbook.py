"""Models from the manuals of AUTO and MatCont and from textbooks."""

from sweep_engine.model import Model


def model(equations, initial, nonnegative=True, **fields):
    options = {key: fields.pop(key) for key in ("infected", "order") if key in fields}
    return Model(
        equations=equations.replace("; ", "\n"),
        initial=initial,
        nonnegative=nonnegative,
        parameters=fields,
        **options,
    )


CATALYTIC = model(
    "z = 1-x-y-s; x' = 2*q1*z^2 - 2*q5*x^2 - q3*x*y; y' = q2*z - q6*y - q3*x*y; s' = q4*(z - k*s)",
    {"x": 0.001137, "y": 0.891483, "s": 0.062345},
    q1=2.5, q2=2.204678, q3=10, q4=0.0675, q5=1, q6=0.1, k=0.4,
)  # fmt: skip
CONTROL = model("x' = y; y' = z; z' = -alpha*z - y - x + x^2", dict.fromkeys("xyz", 0), False, alpha=1)
BRATU = model("x' = -2*x + y + a*exp(x); y' = x - 2*y + a*exp(y)", {"x": 0, "y": 0}, False, a=0)
LORENZ = model(
    "x' = sigma*(y - x); y' = rho*x - y - x*z; z' = x*y - beta*z",
    dict.fromkeys("xyz", 1), False, sigma=10, rho=28, beta=8 / 3,
)  # fmt: skip
VACCINATION = model(
    "V = 1-S-I-R; S' = (1-al)*d - d*S - b*S*I - ph*S + th*V + nu*R; I' = b*(S + sg*V)*I - (d+g)*I; "
    "R' = g*I - (d+nu)*R",
    {"S": 0.5, "I": 0.01, "R": 0}, infected=["I"],
    b=9, d=0.01, al=0.2, ph=0.5, th=0.02, sg=0.05, nu=0.5, g=1,
)  # fmt: skip
BRUSSELATOR = model("x' = a - (b + 1)*x + x^2*y; y' = b*x - x^2*y", {"x": 1, "y": 1}, a=1.5, b=2)
REACTOR = model(
    "rate = D*(1 - u)*exp(v); u' = -u + rate; v' = -v + B*rate - beta*v", {"u": 0, "v": 0}, D=0, B=14, beta=2
)
ROSENZWEIG = model(
    "x' = r*x*(1 - x/K) - a*x*y/(h + x); y' = e*a*x*y/(h + x) - m*y",
    {"x": 1, "y": 1}, r=1, K=2, a=1, h=1, e=0.5, m=0.2,
)  # fmt: skip
MORRIS_LECAR = model(
    "m = (1 + tanh((V + 1.2)/18))/2; V' = (I - 2*(V + 60) - 8*w*(V + 84) - gCa*m*(V - 120))/20; "
    "w' = phi*((1 + tanh((V - V3)/V4))/2 - w)*cosh((V - V3)/(2*V4))",
    {"V": -60, "w": 0}, False, I=0, gCa=4.4, V3=2, V4=30, phi=0.04,
)  # fmt: skip
FOOD_CHAIN = model(
    "u = 5*x/(1 + b1*x); v = 0.1*y/(1 + 2*y); x' = x*(1 - x) - u*y; y' = u*y - v*z - 0.4*y; "
    "z' = v*z - 0.01*z",
    {"x": 0.8, "y": 0.2, "z": 8}, b1=3,
)  # fmt: skip
LORENZ_84 = model(
    "X' = -Y^2 - Z^2 - a*X + a*F - g*U^2; Y' = X*Y - b*X*Z - Y + G; Z' = b*X*Y + X*Z - Z; "
    "U' = -d*U + g*U*X + T",
    dict.fromkeys("XYZU", 0.1), False, a=0.25, b=1, G=0.25, d=1.04, g=0.987, F=2, T=0.05,
)  # fmt: skip
