"""The paper's commuters, who never miss the best time: the closed form and the numerical method."""
