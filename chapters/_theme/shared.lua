-- What both renderers add to a page: tidy output, spacing in maths, and the link to its notebook.

local function is_progress_bar(line)
  return line:match("%[[%d:]+<[%d:?]+,") or line:match("%[[%d:]+, +[%d.?]+ ?%a*/%a+%]")
end

-- Python prints "path:line: Category: message", then the line of code, indented.
local function messages(stderr)
  local found, after_warning = pandoc.List(), false
  for line in stderr:gmatch("[^\r\n]+") do
    local message = line:match("^.-:%d+: %w*Warning: (.*)")
    if message then
      found:insert(message)
      after_warning = true
    elseif after_warning and line:match("^  %S") then
      after_warning = false
    elseif line:match("%S") and not is_progress_bar(line) then
      if after_warning then
        found[#found] = found[#found] .. " " .. line
      else
        found:insert(line)
      end
    end
  end
  return found
end

local function sentence(message)
  local words = pandoc.Inlines({ pandoc.Strong("Warning."), pandoc.Space() })
  for text, code in (message .. "``"):gmatch("([^`]*)`([^`]*)`") do
    words:extend(pandoc.Inlines(text))
    if code ~= "" then words:insert(pandoc.Code(code)) end
  end
  return pandoc.Para(words)
end

-- Printed sentences may wrap. Printed tables, whose columns are spaced out, may not.
local function wrap_sentences(div)
  local aligned = false
  div:walk({ CodeBlock = function(block) aligned = aligned or block.text:match("%S  +%S") end })
  if not aligned then div.classes:insert("sentences") end
  return div
end

local function tidy(div)
  if div.classes:includes("cell-output-stdout") then return wrap_sentences(div) end
  if not div.classes:includes("cell-output-stderr") then return nil end
  local warnings = pandoc.List()
  div:walk({ CodeBlock = function(block) warnings:extend(messages(block.text)) end })
  if #warnings == 0 then return {} end
  return pandoc.Div(warnings:map(sentence), { class = "cell-warning" })
end

-- Browsers leave no gap between a function's name and a bare argument, as in "log x".
local function space_functions(math)
  for _, name in ipairs({ "log", "ln", "exp" }) do
    math.text = math.text:gsub("(\\" .. name .. ")%f[^%a]%s*(\\?%w+)", function(command, argument)
      if argument:match("^\\left") or argument:match("^\\[Bb]ig") then return nil end
      return command .. "\\," .. argument
    end)
  end
  return math
end

local shows_code = false

local function notice_code(block)
  shows_code = shows_code or block.classes:includes("cell-code")
end

local function add_link(doc)
  local file = quarto and quarto.doc.input_file or pandoc.utils.stringify(doc.meta["page-name"])
  local name = pandoc.path.split_extension(pandoc.path.filename(file))
  if not shows_code or name == "index" then return nil end
  local link = '<p class="notebook-link"><a href="../notebooks/%s.ipynb" download>'
    .. "Download this chapter as a notebook</a></p>"
  doc.blocks:insert(1, pandoc.RawBlock("html", link:format(name)))
  return doc
end

return { { Div = tidy, Math = space_functions, CodeBlock = notice_code }, { Pandoc = add_link } }
