site_name: battenv
site_description: Gymnasium environments for energy storage, each with its optimum
site_dir: build/manual
use_directory_urls: false  # so that the pages open from disk

theme:
  name: material
  font: false  # nothing is loaded from another host
  icon:
    logo: material/battery-charging
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: teal
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/docs_hooks.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives the same headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [griffe_sphinx]  # reads the `#:` comments on fields
            docstring_section_style: list
            filters: public
            heading_level: 3
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - Train, diagnose and rank an agent: tutorials/researcher.md
      - From a meter file to a payback figure: tutorials/engineer.md
  - How-to:
      - Use the environments: environments.md
      - Score your own agent: your-agent.md
      - Evaluate and compare: evaluation.md
      - Train the baselines: training.md
      - Write a report: report.md
      - Make offline datasets: offline-rl.md
      - Study your own site: own-data.md
      - Read meter files: meter-files.md
      - Describe a tariff: tariffs.md
      - Add agents and problems: extending.md
  - Problems:
      - Demand charge: problems/demand-charge.md
      - Exchange station: problems/exchange-station.md
      - Battery aging: problems/battery-aging.md
      - Wind and storage: problems/wind-storage.md
      - Borehole: problems/borehole.md
      - Street: problems/street.md
      - Your own site: problems/site.md
  - Solvers:
      - Grid dynamic programming: solvers/grid-dp.md
      - Adaptive Convex Enveloping: solvers/ace.md
      - Two time scales: solvers/two-scale.md
      - Policy search: solvers/policy-search.md
      - Moment DDP: solvers/moment-ddp.md
      - Information relaxation: solvers/information-relaxation.md
  - Reference:
      - Results: results.md
      - Certificates: certificates.md
      - Performance: performance.md
      - Commands: reference/commands.md
      - Python: reference/python.md
      - Python, the solvers: reference/solvers.md
      - Glossary: glossary.md
      - Contributing: contributing.md
