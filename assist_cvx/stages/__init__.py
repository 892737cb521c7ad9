"""The five stages of Algorithm 1, each with one interface, and the solve that joins them.

| Stage       | File             | The user's function              |
|-------------|------------------|----------------------------------|
| Reduction   | `reduction.py`   | `Target.from_weights`, `ridge`   |
| Primal step | `primal.py`      | `solver`                         |
| Structure   | `structure.py`   | `projection`, or a `Penalty`     |
| Schedule    | `schedule.py`    | `schedule`                       |
| Aggregation | `aggregation.py` | `aggregate`                      |
"""
