"""From the log of samples to the weighted *atoms* at the centre of the ball.

``base`` says what a store of atoms provides, and ``compression`` is the spec's choice among them:
``recent`` keeps every sample in the window, ``cover`` is the paper's I-Cover, and ``centroid``
keeps the means of ``cells``. ``moments`` keeps the empirical cost exact under compression.
``shape`` estimates the ball's metric at ``anchors``, the counts at which estimates are renewed.
"""
