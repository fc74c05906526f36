// SIR-SD-L with the package's priors and likelihood. Only what the data depend on is solved:
// susceptible, infectious, hospitalized, dead and total cases.
functions {
  vector flows(real t, vector y, vector q, data real population, data real release_day) {
    // q: transmission, share, fear, admission, isolation, death, hsr, release days, k, k2, discharge
    real first = q[2] * population;
    real on = fmin(fmax(t - release_day, 0), 1);
    real release = q[7] * first / q[8] * on * inv_logit((release_day + 0.5 + q[8] - t) / 0.5);
    real infected_share = fmax(y[5] / (y[1] + y[5]), 0);
    real infection = q[1] * q[3] / (q[3] + (1 - q[3]) * infected_share) * y[1] * y[2] / first;
    real admission = q[4] * (1 + (q[9] - 1) * on) * y[2];
    real death = q[6] * (1 + (q[10] - 1) * on) * y[3];
    return [release - infection, infection - admission - q[5] * y[2],
            admission - death - q[11] * y[3], death, infection]';
  }

  real reports_lpmf(array[] int counts, vector total, array[] int edges, real dispersion) {
    int n = size(counts);
    vector[n] mu;
    vector[n] weeks;
    for (i in 1:n) {
      mu[i] = abs(total[edges[i + 1] + 1] - total[edges[i] + 1]) + 0.01;
      weeks[i] = (edges[i + 1] - edges[i]) / 7.0;
    }
    return neg_binomial_2_lpmf(counts | mu, sqrt(weeks .* mu) / dispersion);
  }
}
data {
  real population;
  real first_cases;
  real reopen_day;
  int n_days;
  int K;
  vector[K] centre;
  matrix[K, K] root;
  vector[16] loc;
  vector[16] scale;
  int n_cases;
  int n_deaths;
  array[n_cases + 1] int cases_edges;
  array[n_deaths + 1] int deaths_edges;
  array[n_cases] int cases;
  array[n_deaths] int deaths;
}
transformed data {
  array[n_days] real days = linspaced_array(n_days, 1, n_days);
  real release_day = reopen_day + 6.5;
  matrix[n_days, K - 18] drift;
  for (day in 1:n_days) {
    for (knot in 1:(K - 18)) {
      drift[day, knot] = 0.07 * 2 * fmin(fmax(day / 28.0 - knot + 1, 0), 1);
    }
  }
}
parameters {
  vector[K] z;
}
transformed parameters {
  // A dense metric by hand, since PyStan adapts only a diagonal one. stan.py lists the order.
  vector[K] u = centre + root * z;
}
model {
  vector[16] theta = exp(u[1:16]);
  real ramp_up = exp(u[18]);
  vector[11] q = append_row(theta[1:10], 0.01 + 0.49 * inv_logit(u[17]));
  real first = theta[2] * population;
  real missed = theta[11] * first_cases * expm1(ramp_up);
  vector[5] start = [first, theta[11] * first_cases + missed / (1 + missed / (0.02 * first)), 0, 0, 0]';
  array[n_days] vector[5] y
    = ode_rk45_tol(flows, start, 0, days, 1e-5, 1e-3, 2000, q, population, release_day);
  vector[n_days + 1] infected = append_row(0, to_vector(y[:, 5]));
  vector[n_days] share = exp(drift * u[19:K] - ramp_up * exp(-to_vector(days) / theta[14]));
  vector[n_days] found = (infected[2:] - infected[:n_days]) .* share;
  target += normal_lpdf(u[1:16] | loc, scale) + std_normal_lpdf(u[19:K]);
  target += logistic_lpdf(u[17] | 0, 1) - log(q[11]) + gamma_lpdf(ramp_up | 2, 0.8) + u[18];
  cases ~ reports(append_row(0, cumulative_sum(found)), cases_edges, theta[12]);
  deaths ~ reports(append_row(0, to_vector(y[:, 4])), deaths_edges, theta[13]);
}
