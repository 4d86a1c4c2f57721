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
HARVEST = model("u' = 3*u*(1 - u) - u*v - quota*(1 - exp(-5*u)); v' = -v + 3*u*v", {"u": 0, "v": 0}, quota=0)
HODGKIN_HUXLEY = model(
    "am = 0.1*(V + 40)/(1 - exp(-(V + 40)/10)); an = 0.01*(V + 55)/(1 - exp(-(V + 55)/10)); "
    "V' = I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4); "
    "m' = am*(1 - m) - 4*exp(-(V + 65)/18)*m; n' = an*(1 - n) - exp(-(V + 65)/80)*n/8; "
    "h' = 0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
    {"V": -65, "m": 0.05, "h": 0.6, "n": 0.32}, False, I=0,
)  # fmt: skip
ISOLA = model("x' = (9 - x)*((x - 3)^2 + (p - 2)^2 - r^2)", {"x": 9}, p=0, r=0.5)
# Two foci, with the eigenvalues p ± i and c ± i. At the order q, each is unstable above cot(q pi/2).
FOCI = "x' = p*x - y; y' = x + p*y; u' = c*u - 2*v; v' = u/2 + c*v"
