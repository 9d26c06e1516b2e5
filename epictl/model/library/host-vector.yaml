description: A mosquito-borne disease such as dengue, after Ross and Macdonald. The numbers are illustrative.
compartments: [S, E, I, R, Sv, Ev, Iv]
infected: [E, I, Ev, Iv]
labels:
  S: Susceptible people
  E: Exposed people
  I: Infectious people
  R: Recovered people
  Sv: Susceptible mosquitoes
  Ev: Exposed mosquitoes
  Iv: Infectious mosquitoes
  N: People
parameters:
  a: {default: 0.4, min: 0, unit: 1/day, description: Bites by a mosquito}
  b: {default: 0.5, min: 0, max: 1, unit: share, description: Chance that a bite infects a person}
  c: {default: 0.5, min: 0, max: 1, unit: share, description: Chance that a bite infects a mosquito}
  m: {default: 5, min: 0, unit: ratio, description: Mosquitoes for each person}
  latent: {default: 6, min: 0, unit: day, description: Mean latent period in a person}
  infectious: {default: 5, min: 0, unit: day, description: Mean infectious period}
  extrinsic: {default: 10, min: 0, unit: day, description: Mean incubation in a mosquito}
  g: {default: 1/10, min: 0, unit: 1/day, description: Natural death rate of mosquitoes}
  spray: {default: 0, min: 0, unit: 1/day, description: Further death rate from spraying}
derived:
  N: S + E + I + R
flows:
  infection: {from: S, to: E, rate: a*b*Iv*S/N}
  onset: {from: E, to: I, rate: E/latent}
  recovery: {from: I, to: R, rate: I/infectious}
  emergence: {to: Sv, rate: g*m*N}
  # So R0 is Macdonald's, from person to person, and totals of infections count people alone.
  uptake: {from: Sv, to: Ev, rate: a*c*Sv*I/N, new_infection: false}
  incubation: {from: Ev, to: Iv, rate: Ev/extrinsic, stages: 4}
  death_Sv: {from: Sv, rate: (g + spray)*Sv}
  death_Ev: {from: Ev, rate: (g + spray)*Ev}
  death_Iv: {from: Iv, rate: (g + spray)*Iv}
