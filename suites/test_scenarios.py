"""The scenarios that `hil replay --save` has kept from field faults."""

from harness.drivers.steps import save_for, take_step


def test_scenario(rack, endpoint, scenario):
    driver, steps = rack.ready(endpoint), scenario.content.steps
    for step in steps:
        save_for(driver, step.send)
    for number, step in enumerate(steps, 1):
        if not (result := take_step(driver, step)).meets(step.expect):
            title = scenario.content.title or scenario.name
            raise driver.fault(f"met step {number} of {title} ({step.send}) with {result}", step.expect)
