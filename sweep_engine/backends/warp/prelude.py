"""The C that every kernel starts with. Each helper has the value that lanes gives at the edges."""

PRELUDE = """
#if defined(__clang__)
#pragma clang diagnostic ignored "-Weverything"
#endif
typedef long long whole;
typedef unsigned long long natural;
auto from_bits = [](whole x) { union { whole i; double f; } u; u.i = x; return u.f; };
auto bits = [](double x) { union { whole i; double f; } u; u.f = x; return u.i; };
auto fused = [](double x, double y, double z) {
#if defined(__CUDA_ARCH__)
    return ::fma(x, y, z);
#elif defined(__FMA__) || defined(__aarch64__)
    return __builtin_fma(x, y, z);
#else
    return x * y + z;
#endif
};
auto least = [&](double x, double y) {
    return x == y ? from_bits(bits(x) | bits(y)) : x < y || x != x ? x : y;
};
auto most = [&](double x, double y) {
    return x == y ? from_bits(bits(x) & bits(y)) : x > y || x != x ? x : y;
};
auto truncated = [](double x) -> whole {
    const whole top = 0x7fffffffffffffffLL;
    return x != x ? 0 : x >= 0x1p63 ? top : x <= -0x1p63 ? -top - 1 : (whole)x;
};
auto quotient = [](whole x, whole y) -> whole { return y == 0 ? -1 : y == -1 ? 0 - (natural)x : x / y; };
auto leftover = [](whole x, whole y) -> whole { return y == 0 ? x : y == -1 ? 0 : x % y; };

// Warp's CPU device lacks much of the C library, so there the host hands over its addresses.
#if defined(__CUDA_ARCH__)
#define LIBRARY1(name, k) ::name
#define LIBRARY2(name, k) ::name
#else
#define LIBRARY1(name, k) ((double (*)(double))library.data[k])
#define LIBRARY2(name, k) ((double (*)(double, double))library.data[k])
#endif
"""
