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
  vector[K] loc;
  vector[K] scale;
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
}
parameters {
  vector[K] z;
  real<lower=log(0.01), upper=log(0.5)> log_discharge;
}
transformed parameters {
  // In the order of the model's priors: 7 is home recovery, 8 the initial ratio, 13-14 dispersions.
  vector[K] theta = exp(loc + scale .* z);
}
model {
  vector[11] q = append_row(append_row(theta[1:6], theta[9:12]), exp(log_discharge));
  vector[5] start = [theta[2] * population, theta[8] * first_cases, 0, 0, 0]';
  array[n_days] vector[5] y
    = ode_rk45_tol(flows, start, 0, days, 1e-5, 1e-3, 2000, q, population, release_day);
  z ~ std_normal();
  cases ~ reports(append_row(0, to_vector(y[:, 5])), cases_edges, theta[13]);
  deaths ~ reports(append_row(0, to_vector(y[:, 4])), deaths_edges, theta[14]);
}
