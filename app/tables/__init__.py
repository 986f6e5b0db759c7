"""Files and request bodies, as people save them, to arrays of samples.

``read`` is the way in. It picks a format (``delimited``, ``large``, ``workbook``, ``arrow`` or
``json_rows``), which turns bytes into cells within the sizes that ``options`` allows. With a
layout, ``onda_core.layout`` makes the samples; without one, the steps listed in ``rules`` work on a
``draft`` until it is a table. ``guess`` proposes a layout. ``stock``, ``arrivals`` and ``position``
read those lists, and ``export`` writes samples out again.
"""
