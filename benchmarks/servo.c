/* models/servo_uncertain.toml written by hand, as the yardstick for speed.
 *
 * It does the same job as the compiled diagram: its parameters arrive at run time, what follows
 * from them is worked out once, and it records the time and five signals at every tick.
 */
#include <math.h>

#define RULES 7

typedef struct {
    double lam, phi, rate, left, right, k_left, k_right, supply, mass, amplitude, omega;
    double model_supply, model_valve_gain, margin, eta, dead_zone_bound;
    double centres[RULES];
} Parameters;

typedef struct {
    double a0, a1, a2, load0, load1, load2, flow, supply;
} Plant;

static double clip(double x, double low, double high) {
    return x < low ? low : x > high ? high : x;
}

static inline void slope(const Plant *p, const double x[3], double v, double dx[3]) {
    double sign = v > 0 ? 1 : v < 0 ? -1 : 0;
    double load = p->load0 * x[0] + p->load1 * x[1] + p->load2 * x[2];
    double drop = p->supply * (1 + 0.2 * sin(x[0])) - sign * load;
    dx[0] = x[1];
    dx[1] = x[2];
    dx[2] = -p->a0 * x[0] - p->a1 * x[1] - p->a2 * x[2] + p->flow * v * sqrt(drop < 0 ? 0 : drop);
}

static inline void rk4(const Plant *p, double x[3], double v, double h) {
    double k1[3], k2[3], k3[3], k4[3], y[3];
    slope(p, x, v, k1);
    for (int i = 0; i < 3; i++) y[i] = x[i] + h / 2 * k1[i];
    slope(p, y, v, k2);
    for (int i = 0; i < 3; i++) y[i] = x[i] + h / 2 * k2[i];
    slope(p, y, v, k3);
    for (int i = 0; i < 3; i++) y[i] = x[i] + h * k3[i];
    slope(p, y, v, k4);
    for (int i = 0; i < 3; i++) x[i] += h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]);
}

/* Fills six columns of `rows` values each. */
void servo(const Parameters *given, long rows, double *restrict out) {
    const Parameters c = *given;
    const double area = 3e-4, leakage = 2e-12, damping = 100, spring = 75, period = 1.0 / 400;
    const double q = 4 * 7e8 / (6e-5 * c.mass);
    const Plant p = {
        q * leakage * spring,
        spring / c.mass + q * area * area + q * leakage * damping,
        damping / c.mass + q * leakage * c.mass,
        spring / area, damping / area, c.mass / area,
        q * area * 0.6 * 0.025 / sqrt(850),
        c.supply,
    };
    double x[3] = {0}, weights[RULES] = {0};

    for (long k = 0; k < rows; k++) {
        double t = k / 400.0, w = c.omega;
        double sine = c.amplitude * sin(w * t), cosine = c.amplitude * cos(w * t);
        double e0 = x[0] - sine, e1 = x[1] - w * cosine, e2 = x[2] + w * w * sine;
        double s = c.lam * c.lam * e0 + 2 * c.lam * e1 + e2;
        double drift = c.lam * c.lam * e1 + 2 * c.lam * e2;
        double demand = p.a0 * x[0] + p.a1 * x[1] + p.a2 * x[2] - w * w * w * cosine - drift;
        double load = p.load0 * x[0] + p.load1 * x[1] + p.load2 * x[2];
        double drop = c.model_supply + (demand > 0 ? -load : load);
        double gain = p.flow * c.model_valve_gain * sqrt(drop < 1e4 ? 1e4 : drop);
        double u_hat = demand / gain;

        /* Only two neighbouring rules fire. */
        int j = 0;
        while (j < RULES - 2 && u_hat > c.centres[j + 1]) j++;
        double share = clip((u_hat - c.centres[j]) / (c.centres[j + 1] - c.centres[j]), 0, 1);
        double d_hat = weights[j] * (1 - share) + weights[j + 1] * share;
        double K = c.margin * c.eta / gain + c.dead_zone_bound + fabs(d_hat)
                   + (c.margin - 1) * fabs(u_hat);
        double u = u_hat + d_hat - K * clip(s / c.phi, -1, 1);

        out[k] = t;
        out[rows + k] = x[0];
        out[2 * rows + k] = e0;
        out[3 * rows + k] = u;
        out[4 * rows + k] = s;
        out[5 * rows + k] = d_hat;

        weights[j] -= period * c.rate * s * (1 - share);
        weights[j + 1] -= period * c.rate * s * share;
        double v = u < c.left ? c.k_left * (u - c.left) : u > c.right ? c.k_right * (u - c.right) : 0;
        rk4(&p, x, v, period / 2);
        rk4(&p, x, v, period / 2);
    }
}
