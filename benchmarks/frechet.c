/* Newton's method for the Frechet step-stress model, with hand-derived derivatives.
   Parameters are (a, b, log alpha), stresses are 1 and 2, and survivors are one counted term. */
#include <math.h>

static void fit(int n, const double *before, const double *after, int failures, double *u) {
    for (int iteration = 0; iteration < 30; iteration++) {
        double alpha = exp(u[2]), r1 = exp(-u[0] - u[1]), r2 = exp(-u[0] - 2 * u[1]);
        double ga = 0, gb = 0, gc = 0, aa = 0, ab = 0, ac = 0, bb = 0, bc = 0, cc = 0;
#define TERM(i, d, SLOPES)                                                   \
    {                                                                        \
        double late = after[i] * r2, e = before[i] * r1 + late, share = late / e; \
        double mean = 1 + share, s = -alpha * log(e), v = exp(s), g, h;      \
        SLOPES;                                                              \
        ga += g * alpha;                                                     \
        gb += g * alpha * mean + d * (mean - (after[i] > 0 ? 2.0 : 1.0));    \
        gc += g * s + d;                                                     \
        aa += h * alpha * alpha;                                             \
        ab += h * alpha * alpha * mean;                                      \
        ac += (g + h * s) * alpha;                                           \
        bb += h * alpha * alpha * mean * mean - (g * alpha + d) * share * (1 - share); \
        bc += (g + h * s) * alpha * mean;                                    \
        cc += (g + h * s) * s;                                               \
    }
        for (int i = 0; i < failures; i++) TERM(i, 1, (g = 1 - v, h = -v))
        if (failures < n)
            TERM(n - 1, 0, (g = v / expm1(v), h = g * (1 - v - g) * (n - failures), g *= n - failures))

        double m0 = bb * cc - bc * bc, m1 = ac * bc - ab * cc, m2 = ab * bc - ac * bb;
        double m3 = aa * cc - ac * ac, m4 = ab * ac - aa * bc, m5 = aa * bb - ab * ab;
        double det = aa * m0 + ab * m1 + ac * m2;
        double step[3] = {(m0 * ga + m1 * gb + m2 * gc) / det, (m1 * ga + m3 * gb + m4 * gc) / det,
                          (m2 * ga + m4 * gb + m5 * gc) / det};
        double size = fmax(fabs(step[0]), fmax(fabs(step[1]), fabs(step[2])));
        for (int k = 0; k < 3; k++) u[k] -= step[k] / fmax(size, 1);
        if (size < 1e-6) return;
    }
}

/* Each sample lists its failures first. `u` holds the starts, and receives the estimates. */
void fit_all(int samples, int n, const double *before, const double *after, const int *failures,
             double *u) {
    for (long r = 0; r < samples; r++) fit(n, before + r * n, after + r * n, failures[r], u + 3 * r);
}
