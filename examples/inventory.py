"""When to order and how much, under random demand: stock against orders, with few sales lost."""

import numpy as np

import jaxmoea as jm

DAYS, LEAD_TIME, MOST_LOST = 100, 3, 0.05


def simulate(policy, seed, histories=1):
    """An (s, S) policy: when stock and open orders fall to `level`, top them up by `batch` more."""
    demands = np.random.default_rng(seed).negative_binomial(2, 1 / 6, (DAYS, histories))
    level, target = policy["level"], policy["level"] + policy["batch"]
    stock = np.full(histories, (level + target) / 2)
    arrivals = np.zeros((DAYS + LEAD_TIME, histories))
    held = sold = 0
    for day, demand in enumerate(demands):
        stock = stock + arrivals[day]
        sales = np.minimum(stock, demand)
        stock, sold = stock - sales, sold + sales
        held, position = held + stock, stock + arrivals[day + 1 : day + LEAD_TIME].sum(axis=0)
        arrivals[day + LEAD_TIME] = np.where(position <= level, target - position, 0)
    return {
        "stock": np.mean(held / DAYS),
        "orders": np.mean((arrivals > 0).sum(axis=0)),
        "excess_loss": np.mean(1 - sold / demands.sum(axis=0)) - MOST_LOST,
    }


problem = jm.Problem.from_host(
    simulate,
    variables={"level": jm.Integer(0, 120), "batch": jm.Integer(5, 200)},
    objective_names=["stock", "orders"],
    constraint_names=["excess_loss"],
    stochastic=True,
)

if __name__ == "__main__":
    front = jm.run(jm.Auto(problem), evaluations=2_000).front()
    for i, (f, error) in enumerate(zip(front.f, front.f_error, strict=True)):
        policy = front.design(i)
        print(
            f"order {policy['batch']:3} at {policy['level']:2}: "
            f"stock {f[0]:5.1f} ± {error[0]:.1f}, orders {f[1]:4.1f} ± {error[1]:.1f}"
        )
